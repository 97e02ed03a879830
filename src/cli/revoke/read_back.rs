//! The last check before `revoke` reports success. The status may be older than an edit or a restore.

use anyhow::ensure;

use super::holdings;
use crate::cli::requests::{advise, is_forbidden};
use crate::cli::target::Target;
use crate::keys::Algorithm;
use crate::rotation::Output;

/// Fails if an output holds one of the keys. Returns a line on those that the user may not read.
pub async fn check(
    target: &Target,
    algorithm: Algorithm,
    kids: &[String],
) -> anyhow::Result<Option<String>> {
    let mut unchecked = Vec::new();
    let signer = permitted(
        holdings::of_signer(target, algorithm).await,
        "the signer Secret",
        &mut unchecked,
    )?;
    let sets = match permitted(holdings::of_all_sets(target).await, "the copies", &mut unchecked)? {
        None => permitted(holdings::of_source_set(target).await, "the key set", &mut unchecked)?,
        all => all,
    };

    let holds_one = |output: &Output| {
        output.is_oversized
            || output.held_keys().any(|key| kids.iter().any(|kid| key.is_named(kid)))
    };
    let signer = signer.flatten().filter(holds_one);
    let signer =
        signer.map(|_| format!("Secret {}/{}", target.key.namespace, target.key.signer_name()));
    let sets = sets.into_iter().flatten().filter(|holding| holds_one(&holding.summary));
    let holders: Vec<_> =
        signer.into_iter().chain(sets.map(|it| format!("ConfigMap {}", it.set))).collect();
    ensure!(
        holders.is_empty(),
        "the revocation stands, but these still hold a revoked key:\n  {}\nCheck that a controller is running, \
         and see {}.",
        holders.join("\n  "),
        target.command("status")
    );
    Ok((!unchecked.is_empty()).then(|| {
        format!(
            "That rests on the controller's last report, since you may not read {}.",
            unchecked.join(" or ")
        )
    }))
}

fn permitted<T>(
    read: kube::Result<T>,
    what: &'static str,
    unchecked: &mut Vec<&str>,
) -> anyhow::Result<Option<T>> {
    match read {
        Err(error) if is_forbidden(&error) => {
            unchecked.push(what);
            Ok(None)
        }
        Err(error) => {
            Err(advise(error)
                .context(format!("the revocation stands, but {what} cannot be checked")))
        }
        Ok(found) => Ok(Some(found)),
    }
}
