//! The warnings of each key's TokenIssuer, which are shown with the key's own.

use std::collections::HashMap;

use kube::api::{Api, ListParams};

use super::report::Report;
use crate::api::{ObjectKey, UncheckedIssuer};
use crate::cli::requests::is_forbidden;
use crate::cli::terminal;
use crate::runtime::{self, explain};

/// A user who may not list TokenIssuers could not mend one either, and is not told of them.
pub async fn add<'a: 'b, 'b>(
    issuers: Api<UncheckedIssuer>,
    reports: impl IntoIterator<Item = &'b mut Report<'a>>,
) {
    let of_key = |issuer: UncheckedIssuer| {
        let warnings = Some(issuer.status().warnings).filter(|it| !it.is_empty())?;
        let name = issuer.spec().ok()?.signing_key_ref.name;
        Some((ObjectKey::new(issuer.metadata.namespace?, name), warnings))
    };
    let mut by_key: HashMap<_, _> =
        match runtime::list(issuers, ListParams::default(), of_key).await {
            Ok(found) => found.into_iter().collect(),
            Err(error) if is_forbidden(&error) => return,
            Err(error) => {
                return terminal::note(&format!(
                    "No TokenIssuer's warnings are shown: {}",
                    explain(&error)
                ));
            }
        };
    for report in reports {
        let key = ObjectKey::new(&report.namespace, &report.name);
        report.status.warnings.extend(by_key.remove(&key).unwrap_or_default());
    }
}
