"""The study of what protection needs: its test cycle, its trials, and their answer."""
