"""The fault campaign. docs/reliability.md tells what it does and what it has measured."""
