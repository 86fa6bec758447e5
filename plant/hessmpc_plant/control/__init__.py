"""Local control: what passes between a plant and its controller, and one step of a site."""
