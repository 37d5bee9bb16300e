"""From stored messages to what an engineer files: spreadsheets, surveys and evaluations."""
