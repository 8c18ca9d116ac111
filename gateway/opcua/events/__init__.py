"""Events: alarm conditions and the audit trail."""
