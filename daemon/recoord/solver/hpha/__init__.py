"""The HPHA is the hybrid genetic algorithm of Kida and Gallego, which finds good settings quickly on any grid."""
