"""The default CAVI updates, on any form of network."""
