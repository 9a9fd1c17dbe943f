"""Ways to read a site's sensors and to command its assets."""
