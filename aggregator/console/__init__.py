"""The pages. Each area is a module with its own views, tables and `urlpatterns`."""
