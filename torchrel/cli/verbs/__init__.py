"""One module per group of verbs. Importing a module registers its verbs."""
