"""The register of units: where each serial number has been, and the wear that it takes along."""
