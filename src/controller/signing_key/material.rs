//! Getting the private keys and the certificates that a decision needs.

use jiff::Timestamp;

use super::{inputs, inputs::Inputs, pass::Pass, read::Objects};
use crate::api::ObjectKey;
use crate::backends::{Created, Site};
use crate::keys::{Chain, KeyError, KeyKind, PrivateKey, import::Imported};
use crate::outputs::{SignerFiles, SignerKey, jwk_bytes, key_id};
use crate::rotation::{Certificate, Certificates, Key, KeyId, KeySource, Material};
use crate::rotation::{Home, NewKey, Obstacle};

const NO_CERTIFICATE: &str =
    "cert.pem in the signer Secret is damaged: restore that Secret, or revoke its key";

impl Pass<'_> {
    pub async fn obtain_key(
        &mut self,
        source: &KeySource,
        objects: &Objects,
    ) -> Result<NewKey, Obstacle> {
        let (kid, kind, Created { mut material, home }) = match source {
            KeySource::Generate(kind, it) => {
                (None, *kind, self.create(*kind, Site::Secret(*it)).await?)
            }
            KeySource::Placeholder(kind, it) => {
                (None, *kind, self.create(*kind, Site::Placeholder(*it)).await?)
            }
            KeySource::Ordered(order) => {
                let made = self.calls.made.get(&order.handle);
                let made =
                    made.ok_or_else(|| Obstacle::transient("the ordered key is not at hand"))?;
                let (material, home) = (made.material.without_private_key(), made.home.clone());
                (None, order.kind, Created { material, home })
            }
            KeySource::Import => {
                let (spec, backends) = (&self.resource.spec, &self.keys.backends);
                let Imported { key, kid } =
                    inputs::import(&self.api(), spec, backends, self.failed_import).await?;
                let (id, kind) = (key_id(kid.as_deref(), key.public()), spec.key_kind());
                // The import is read again to learn whether a keyring of format 1 came from it. The stored
                // certificate must stay.
                if objects.keyring.is_some()
                    && let Some(stored) = self.materials.get(&id.thumbprint)
                {
                    let certificate = self.certificate(&id, kind, stored, &objects.inputs);
                    return Ok(NewKey { id, kind, home: Home::Secret, certificate });
                }
                let (public, chain) = (key.public().clone(), self.self_signed(&key)?);
                let material = Material { public, chain, private: Some(key), self_signed: None };
                (kid, kind, Created { material, home: Home::Secret })
            }
            KeySource::Signer => self.key_in_signer(objects)?,
        };
        // If the CA fails, the key is used all the same, and its certificate counts as outdated. Verifiers may have
        // pinned the one that is in the signer Secret.
        if let Some(Ok(authority)) = &objects.inputs.authority
            && *source != KeySource::Signer
            && let Ok(chain) =
                authority.issue(&material.public, &self.key.to_string(), Timestamp::now())
        {
            material.chain = chain;
        }
        let id = key_id(kid.as_deref(), &material.public);
        let certificate = self.certificate(&id, kind, &material, &objects.inputs);
        self.materials.insert(id.thumbprint.clone(), material);
        Ok(NewKey { id, kind, home, certificate })
    }

    async fn create(&self, kind: KeyKind, site: Site<'_>) -> Result<Created, Obstacle> {
        let created = self.keys.backends.create(self.key, kind, site).await;
        created.map_err(|fault| Obstacle::transient(fault.cause))
    }

    fn key_in_signer(
        &self,
        objects: &Objects,
    ) -> Result<(Option<String>, KeyKind, Created), Obstacle> {
        let (spec, no_key) =
            (&self.resource.spec, || Obstacle::transient("the signer Secret holds no key"));
        let files = SignerFiles(objects.signer.as_ref().ok_or_else(no_key)?);
        let SignerKey { id, algorithm, public, private, home } =
            files.key(spec.algorithm).ok_or_else(no_key)?;
        let (name, now) = (self.key.to_string(), Timestamp::now());
        let from_authority =
            || objects.inputs.authority.as_ref()?.as_ref().ok()?.issue(&public, &name, now).ok();
        let known = self.materials.get(&id.thumbprint);
        let chain = match (files.certificate_of(&public).or_else(from_authority), &private) {
            (Some(chain), _) => chain,
            (None, Some(private)) => self.self_signed(private)?,
            (None, None) => known
                .map(|it| it.chain.clone())
                .ok_or_else(|| Obstacle::transient(NO_CERTIFICATE))?,
        };
        let own = Some(chain.clone()).filter(|it| private.is_none() && it.is_self_signed());
        let self_signed = own.or_else(|| known?.self_signed.clone());
        let material = Material { public, chain, private, self_signed };
        Ok((Some(id.kid), KeyKind::new(algorithm, spec.rsa_bits), Created { material, home }))
    }

    fn self_signed(&self, key: &PrivateKey) -> Result<Chain, Obstacle> {
        let chain = Chain::self_signed(key, &self.key.to_string(), Timestamp::now());
        chain.map_err(|error| Obstacle::transient(error.to_string()))
    }

    pub fn renew_certificates(
        &mut self,
        keys: &[Key],
        objects: &Objects,
    ) -> Result<Certificates, String> {
        // All or none, so that no output gets a certificate that the keyring does not store.
        let renew =
            |key: &Key| certify(self.key, Material::of(key, self.materials)?, &objects.inputs);
        let chains: Result<Vec<_>, _> = keys.iter().map(renew).collect();
        for (key, chain) in keys.iter().zip(chains.map_err(|error| error.to_string())?) {
            self.materials.entry(key.id.thumbprint.clone()).and_modify(|it| it.chain = chain);
        }
        Ok(self.certificates(keys.iter(), &objects.inputs))
    }

    pub fn certificates<'a>(
        &self,
        keys: impl Iterator<Item = &'a Key>,
        inputs: &Inputs,
    ) -> Certificates {
        let certificate = |key: &Key| {
            let material = self.materials.get(&key.id.thumbprint)?;
            Some((key.id.thumbprint.clone(), self.certificate(&key.id, key.kind, material, inputs)))
        };
        keys.filter_map(certificate).collect()
    }

    fn certificate(
        &self,
        id: &KeyId,
        kind: KeyKind,
        material: &Material,
        inputs: &Inputs,
    ) -> Certificate {
        let is_outdated = match &inputs.authority {
            Some(Ok(authority)) => !authority.issued(&material.chain),
            // A CA that is unusable for now must not cost the keys their certificates.
            Some(Err(_)) => false,
            None => {
                (material.private.is_some() || material.self_signed.is_some())
                    && !material.chain.is_self_signed()
            }
        };
        Certificate {
            expires_at: material.chain.not_after(),
            is_outdated,
            jwk_bytes: self.resource.spec.publishes_x5c().then(|| jwk_bytes(id, kind, material)),
        }
    }
}

fn certify(owner: &ObjectKey, key: &Material, inputs: &Inputs) -> Result<Chain, KeyError> {
    let (name, now) = (owner.to_string(), Timestamp::now());
    match (&inputs.authority, &key.self_signed) {
        (Some(Ok(authority)), _) => authority.issue(&key.public, &name, now),
        (_, Some(chain)) => Ok(chain.clone()),
        (_, None) => Chain::self_signed(key.private_key()?, &name, now),
    }
}
