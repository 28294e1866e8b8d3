"""Cash flows from the files that accounting systems export."""
