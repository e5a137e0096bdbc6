"""The expected information of a design: a pure function of the parameters, and its inverse for fitted sets."""
