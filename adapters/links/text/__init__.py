"""Instruments that take commands and answer in lines of text, on any transport."""
