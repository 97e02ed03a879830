//! A Secret or a ConfigMap on disk, laid out and updated as the kubelet does it.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;

use serde_json::Value;
use tempfile::TempDir;

use crate::site::{NAME, Site};
use crate::support::{eventually, file};

/// One version of an object.
#[derive(Clone, Default)]
pub struct Files(BTreeMap<String, Vec<u8>>);

impl Files {
    pub fn of_signer(site: &Site) -> Self {
        Self::of(site, "secret", &format!("{NAME}-signer"))
    }

    /// Waits until the signer Secret's `key.jwk` passes `check`.
    pub fn of_signer_when(site: &Site, check: impl Fn(&Value) -> bool) -> Self {
        eventually("the signer Secret to change", || {
            Some(Self::of_signer(site)).filter(|files| check(&files.json("key.jwk")))
        })
    }

    pub fn of_key_set(site: &Site) -> Self {
        Self::of(site, "configmap", &site.sandbox.key_set(NAME))
    }

    fn of(site: &Site, kind: &str, name: &str) -> Self {
        let object = site.sandbox.keys.wait_for(kind, name, |_| true);
        let maps = ["data", "binaryData"].into_iter().filter_map(|field| object[field].as_object());
        let names = maps.flat_map(|map| map.keys());
        Self(names.map(|name| (name.clone(), file(&object, name).unwrap())).collect())
    }

    pub fn text(&self, name: &str) -> &str {
        str::from_utf8(&self.0[name]).unwrap()
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(self.text(name)).unwrap()
    }

    pub fn with(&self, name: &str, content: impl Into<Vec<u8>>) -> Self {
        let mut changed = self.clone();
        changed.0.insert(name.to_owned(), content.into());
        changed
    }

    /// Versions in which this JSON file is of no use, each with what is wrong with it.
    pub fn spoiled(&self, name: &str) -> Vec<(&'static str, Self)> {
        let (whole, mut missing) = (self.text(name), self.clone());
        missing.0.remove(name);
        vec![
            ("cut short", self.with(name, &whole[..whole.len() - 20])),
            ("empty", self.with(name, "")),
            ("null", self.with(name, "null")),
            ("an empty object", self.with(name, "{}")),
            ("not text", self.with(name, [0xc3, 0x28, 0xff])),
            ("missing", missing),
        ]
    }
}

pub struct Mount(TempDir);

impl Mount {
    pub fn new(files: &Files) -> Self {
        let mount = Self(TempDir::new().unwrap());
        mount.swap(files);
        mount
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Each name is a link into `..data`, which is a link to a folder. One rename moves that link to a
    /// new folder, and the old folder is then removed.
    pub fn swap(&self, files: &Files) {
        let old = fs::read_link(self.path("..data"));
        let new = format!("..{:x}", fastrand::u64(..));
        fs::create_dir(self.path(&new)).unwrap();
        for (name, content) in &files.0 {
            fs::write(self.path(&new).join(name), content).unwrap();
        }
        symlink(new, self.path("..data_tmp")).unwrap();
        fs::rename(self.path("..data_tmp"), self.path("..data")).unwrap();

        for name in files.0.keys().filter(|name| !self.path(name).is_symlink()) {
            symlink(format!("..data/{name}"), self.path(name)).unwrap();
        }
        let Ok(old) = old.map(|old| self.0.path().join(old)) else { return };
        for entry in fs::read_dir(&old).unwrap() {
            let name = entry.unwrap().file_name().into_string().unwrap();
            if !files.0.contains_key(&name) {
                fs::remove_file(self.path(&name)).unwrap();
            }
        }
        fs::remove_dir_all(old).unwrap();
    }
}
