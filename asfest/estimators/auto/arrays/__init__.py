"""`auto` on any perfect array, written on its operators."""
