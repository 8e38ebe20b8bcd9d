"""One file for each method of integration. All are driven through `stepping.interface.Stepper`."""
