"""Approximate modular exponentiation by residues (Gidney, arXiv:2505.15917), in parallel.

Each window of the exponent picks a factor below the modulus. Their exact product is never held.
Its residue modulo each of many small primes is computed, from a sum of discrete logarithms, and
contributes to the leading bits of the result. Several *workers* take a prime each (Webster et
al., arXiv:2602.11457).
"""
