//! Undoing what a test has done to its cluster.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;

/// For `drop`. If the test has already failed, a second panic there would abort all other tests, and hide the first.
pub fn clean_up(undo: impl FnOnce()) {
    if thread::panicking() {
        catch_unwind(AssertUnwindSafe(undo)).ok();
    } else {
        undo();
    }
}
