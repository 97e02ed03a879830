//! The ServiceAccounts that may act as a client.

use std::fmt;

use crate::api::token_issuer_client::{EVERY_ACCOUNT, ServiceAccountAuth};

/// How the user name of every ServiceAccount starts.
pub const USER_PREFIX: &str = "system:serviceaccount:";
/// The longest name that Kubernetes gives a ServiceAccount.
const LONGEST_NAME: usize = 253;

/// One account's user name, or with `*` for its last part, those of a whole namespace.
#[derive(Clone, Debug, Hash)]
pub struct Accounts(String);

impl Accounts {
    /// `home` is the TokenIssuer's namespace.
    pub fn new(auth: &ServiceAccountAuth, home: &str) -> Self {
        let namespace = auth.namespace.as_deref().unwrap_or(home);
        Self(format!("{USER_PREFIX}{namespace}:{}", auth.name))
    }

    /// `None` for a whole namespace.
    pub fn only_one(&self) -> Option<&str> {
        Some(self.0.as_str()).filter(|user| !user.ends_with(EVERY_ACCOUNT))
    }

    pub fn include(&self, user: &str) -> bool {
        let Some(namespace) = self.0.strip_suffix(EVERY_ACCOUNT) else { return self.0 == user };
        let is_allowed = |byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'.');
        user.strip_prefix(namespace).is_some_and(|name| {
            (1..=LONGEST_NAME).contains(&name.len()) && name.bytes().all(is_allowed)
        })
    }
}

impl fmt::Display for Accounts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_includes_the_accounts_of_its_own_namespace_and_nothing_else() {
        let all = Accounts::new(&ServiceAccountAuth { namespace: None, name: "*".into() }, "shop");
        let includes = |rest: &str| all.include(&format!("system:serviceaccount:{rest}"));

        assert!(includes("shop:web") && includes("shop:a.b-1"));
        let too_long = format!("shop:{}", "a".repeat(254));
        for other in ["shop-eu:web", "sho:web", "shop:", "shop", "shop:*", "shop:a:b", &too_long] {
            assert!(!includes(other), "{other}");
        }
    }
}
