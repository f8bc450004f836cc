"""The first stage: datagrams from the sockets, and lines from standard input."""
