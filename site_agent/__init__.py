"""The program that runs at a site: it plans, offers and delivers the site's flexibility."""
