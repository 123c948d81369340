"""Decoders behind sinter's interfaces."""
