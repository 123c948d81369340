"""Sinter's statistics files, and the error bars and fits computed from them."""
