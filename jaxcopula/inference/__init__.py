"""From a request to a posterior: choose the kernel, run the driver, check the result."""
