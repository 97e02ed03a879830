//! What one tenant can cost the controller. `make bench BENCH="objects fleet"` measures the memory and the time.

mod objects;
mod requests;
