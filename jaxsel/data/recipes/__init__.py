"""Recipes: their sections, their files and those that come with jaxsel."""
