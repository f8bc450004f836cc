"""The router-side daemon: datagrams in, one sketch for each router and period out.

Four threads pass the work along, so that a slow step never holds up the one before it:

    receiver ──datagrams──▶ main: decode, add up ──closed parts──▶ sealer ──spool──▶ uploader
    (receive/)              (aggregate/)                           (deliver/)
"""
