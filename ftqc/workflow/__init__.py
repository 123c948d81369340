"""Validate the Snakemake workflow's config, plan its jobs, and run them."""
