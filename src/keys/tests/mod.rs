//! Keys are checked against other programs: openssl, keytool, ssh-keygen and the `jsonwebtoken` crate.

mod advice;
mod algorithms;
mod certificates;
mod damaged_files;
mod import_files;
mod import_stores;
mod keystores;
mod other_forms;
mod vectors;
mod wrapped;
