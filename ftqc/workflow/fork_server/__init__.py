"""Avoid the import time of the workflow's local jobs, by running each in a fork of one process.

`lifecycle` runs that `server` for the duration of a run, and each job's command is a `client`.
"""
