"""Pictures. A solution or decomposition becomes a scene, and a scene a figure or a page that rotates."""
