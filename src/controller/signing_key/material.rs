//! Getting the private keys and the certificates that a decision needs.

use jiff::Timestamp;

use super::{inputs, inputs::Inputs, pass::Pass, read::Objects};
use crate::api::ObjectKey;
use crate::keys::{Chain, KeyError, KeyKind, PrivateKey, PublicKey};
use crate::outputs::{SignerFiles, jwk_bytes, key_id};
use crate::rotation::{Certificate, Certificates, Key, KeyId, KeySource, Material};
use crate::rotation::{NewKey, Obstacle};

impl Pass<'_> {
    pub async fn obtain_key(
        &mut self,
        source: KeySource,
        objects: &Objects,
    ) -> Result<NewKey, Obstacle> {
        let (spec, generator) = (&self.resource.spec, &self.keys.generator);
        let in_words = |error: KeyError| Obstacle::transient(error.to_string());
        let (private, kid, kind, chain) = match source {
            KeySource::Generate(kind, priority) => {
                let private = generator.generate(&self.key.namespace, kind, priority).await;
                (private.map_err(in_words)?, None, kind, None)
            }
            KeySource::Import => {
                let imported =
                    inputs::import(&self.api(), spec, generator, self.failed_import).await?;
                (imported.key, imported.kid, spec.key_kind(), None)
            }
            KeySource::Signer => {
                let no_key = || Obstacle::transient("the signer Secret holds no key");
                let files = SignerFiles(objects.signer.as_ref().ok_or_else(no_key)?);
                let key = files.key(spec.algorithm).ok_or_else(no_key)?;
                // Verifiers may have pinned this certificate.
                let chain = files.certificate_of(&key.private);
                (key.private, Some(key.id.kid), KeyKind::new(key.algorithm, spec.rsa_bits), chain)
            }
        };
        let public = private.public().clone();
        // If the CA fails, the key is used all the same, and its certificate counts as outdated.
        let chain =
            chain.or_else(|| certify(self.key, &public, Some(&private), &objects.inputs).ok());
        let self_signed = || Chain::self_signed(&private, &self.key.to_string(), Timestamp::now());
        let chain = chain.map_or_else(self_signed, Ok);
        let material = Material { chain: chain.map_err(in_words)?, public, private: Some(private) };
        let id = key_id(kid.as_deref(), &material.public);
        let certificate = self.certificate(&id, kind, &material, &objects.inputs);
        self.materials.insert(id.thumbprint.clone(), material);
        Ok(NewKey { id, kind, certificate })
    }

    pub fn renew_certificates(
        &mut self,
        keys: &[Key],
        objects: &Objects,
    ) -> Result<Certificates, String> {
        // All or none, so that no output gets a certificate that the keyring does not store.
        let renew = |key: &Key| {
            let Material { public, private, .. } = Material::of(key, self.materials)?;
            certify(self.key, public, private.as_ref(), &objects.inputs)
        };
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
            None => material.private.is_some() && !material.chain.is_self_signed(),
        };
        Certificate {
            expires_at: material.chain.not_after(),
            is_outdated,
            jwk_bytes: self.resource.spec.publishes_x5c().then(|| jwk_bytes(id, kind, material)),
        }
    }
}

/// Without a usable CA the certificate is self-signed, so that a revocation need not wait for one.
fn certify(
    owner: &ObjectKey,
    public: &PublicKey,
    private: Option<&PrivateKey>,
    inputs: &Inputs,
) -> Result<Chain, KeyError> {
    let (name, now) = (owner.to_string(), Timestamp::now());
    match &inputs.authority {
        Some(Ok(authority)) => authority.issue(public, &name, now),
        _ => Chain::self_signed(private.ok_or(KeyError::Missing("private key"))?, &name, now),
    }
}
