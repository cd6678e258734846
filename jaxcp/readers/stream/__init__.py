"""A run in progress: from lines of text, as they arrive, to bins."""

from jaxcp.readers.stream.bins import in_bins
from jaxcp.readers.stream.lines import lines_of
from jaxcp.readers.stream.samples import Sample, samples_in

__all__ = ["Sample", "in_bins", "lines_of", "samples_in"]
