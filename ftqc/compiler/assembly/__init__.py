"""Assemble the gadgets of one branch into a Stim circuit, with detectors and observables."""
