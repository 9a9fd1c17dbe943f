"""A code from an authenticator app, beside the password. Admins can require it of their staff."""
