"""What a spec's text means for one member of the set, said a second time and in the plainest way.

It works in floating point on each expression as it was written. It builds no LFT, cancels nothing, and shares only
the parser and the file readers with the code that makes the proofs.
"""
