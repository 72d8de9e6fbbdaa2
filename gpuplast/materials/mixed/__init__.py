"""A material of the mixed form, which is told its pressure and gives only its deviatoric stress."""
