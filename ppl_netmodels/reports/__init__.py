"""The HTML page of `pn.report`."""
