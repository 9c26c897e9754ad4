"""Live T.38 over UDPTL: signals to packets and back. `stream.T38Stream` joins the parts."""
