"""The solid at finite strain: its kinematics around the laws of small strain."""
