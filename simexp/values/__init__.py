"""What plugins take and give back: arrays, data sets, blocks, estimates and charts."""
