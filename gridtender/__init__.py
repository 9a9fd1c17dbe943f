"""The console's pages, and the wiring: settings, processes, embedded services and the demo."""
