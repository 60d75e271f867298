"""The tables, and the migrations that bring an older store up to them."""
