"""The term of the loads that follow the body at finite strain."""
