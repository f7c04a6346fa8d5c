"""The accuracy model: from a grid, its uncertainties and its candidate devices to an evaluator."""
