"""Turns users' files into typed frames."""
