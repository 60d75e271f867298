"""A meter that costs next to nothing, so that a benchmark measures its reader. Argument: the port."""

import random
import socketserver
import sys

REPLIES = [b"%+.8E\n" % random.Random(n).gauss(5.1, 0.002) for n in range(997)]
FIXED = {b"*IDN?\n": b"Keysight Technologies,34461A,MY1,A.03\n", b"SYST:ERR?\n": b'+0,"No error"\n'}


class Meter(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        for count, line in enumerate(self.rfile):
            self.wfile.write(FIXED.get(line) or REPLIES[count % 997])


socketserver.ThreadingTCPServer(("127.0.0.1", int(sys.argv[1])), Meter).serve_forever()
