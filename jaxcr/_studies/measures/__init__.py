"""From the replicates' results to a study's tables: the measures, their cautions, and the tables as text."""
