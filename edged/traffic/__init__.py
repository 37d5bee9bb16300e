"""From tracks to what a traffic engineer reads: passages, speeds, classes and intervals."""
