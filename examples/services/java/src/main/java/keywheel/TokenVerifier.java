package keywheel;

import com.nimbusds.jose.JOSEException;
import com.nimbusds.jose.JWSVerifier;
import com.nimbusds.jose.crypto.ECDSAVerifier;
import com.nimbusds.jose.crypto.Ed25519Verifier;
import com.nimbusds.jose.crypto.RSASSAVerifier;
import com.nimbusds.jose.jwk.JWK;
import com.nimbusds.jose.jwk.JWKSet;
import com.nimbusds.jwt.JWTClaimsSet;
import com.nimbusds.jwt.SignedJWT;
import com.nimbusds.jwt.proc.BadJWTException;
import com.nimbusds.jwt.proc.DefaultJWTClaimsVerifier;
import java.io.IOException;
import java.lang.System.Logger;
import java.nio.file.Files;
import java.nio.file.Path;
import java.text.ParseException;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;
import java.util.Set;

/** Verifies JWTs with a mounted Keywheel key set. Threads may share one. */
public final class TokenVerifier {
  private static final Logger LOG = System.getLogger(TokenVerifier.class.getName());
  private static final int CLOCK_SKEW_SECONDS = 60;
  private static final Duration REREAD_AFTER = Duration.ofSeconds(1);

  private record Key(String algorithm, JWSVerifier verifier) {}

  private final Path file;
  private final DefaultJWTClaimsVerifier<?> rules;
  private long readAt = System.nanoTime();
  private String content;
  private Map<String, Key> keys;

  /** Reads {@code jwksFile}, which is the key set's jwks.json. */
  public TokenVerifier(Path jwksFile, String issuer, String audience) throws IOException {
    // Nimbus would take null, as from an unset variable, to mean any.
    if (issuer == null || issuer.isEmpty() || audience == null || audience.isEmpty()) {
      throw new IllegalArgumentException("a verifier needs an issuer and an audience");
    }
    var exact = new JWTClaimsSet.Builder().issuer(issuer).build();
    rules = new DefaultJWTClaimsVerifier<>(audience, exact, Set.of("exp"));
    rules.setMaxClockSkew(CLOCK_SKEW_SECONDS);
    file = jwksFile;
    content = Files.readString(jwksFile);
    keys = parse(content);
  }

  /** Returns the claims of a valid token. */
  public JWTClaimsSet verify(String token) throws BadJWTException {
    try {
      SignedJWT jwt = SignedJWT.parse(token);
      Key key = findKey(jwt.getHeader().getKeyID());
      if (key == null) {
        throw new BadJWTException("the token's kid is not in the key set");
      }
      if (!jwt.getHeader().getAlgorithm().getName().equals(key.algorithm())) {
        throw new BadJWTException("the token's algorithm is not its key's");
      }
      if (!jwt.verify(key.verifier())) {
        throw new BadJWTException("the token's signature is wrong");
      }
      JWTClaimsSet claims = jwt.getJWTClaimsSet();
      rules.verify(claims, null);
      return claims;
    } catch (ParseException | JOSEException | RuntimeException error) {
      throw new BadJWTException("the token is malformed", error);
    }
  }

  private synchronized Key findKey(String kid) {
    // An unknown kid may be a new key's, and a known one may have been revoked.
    if (!keys.containsKey(kid) || System.nanoTime() - readAt >= REREAD_AFTER.toNanos()) {
      reread();
    }
    return keys.get(kid);
  }

  private void reread() {
    readAt = System.nanoTime();
    String latest;
    try {
      latest = Files.readString(file);
    } catch (IOException missing) {
      latest = "";
    }
    if (!latest.equals(content)) {
      content = latest;
      try {
        keys = parse(latest);
      } catch (IOException error) {
        LOG.log(Logger.Level.WARNING, error.getMessage() + "; keeping the last good keys");
      }
    }
  }

  private Map<String, Key> parse(String json) throws IOException {
    var parsed = new HashMap<String, Key>();
    try {
      // This skips a key of an unknown type.
      for (JWK jwk : JWKSet.parse(json).getKeys()) {
        if (jwk.getKeyID() != null && jwk.getAlgorithm() != null) {
          parsed.put(jwk.getKeyID(), new Key(jwk.getAlgorithm().getName(), verifierFor(jwk)));
        }
      }
    } catch (ParseException | JOSEException | RuntimeException error) {
      throw new IOException(file + " holds no usable key", error);
    }
    if (parsed.isEmpty()) {
      throw new IOException(file + " holds no usable key");
    }
    return parsed;
  }

  private static JWSVerifier verifierFor(JWK jwk) throws JOSEException {
    return switch (jwk.getKeyType().getValue()) {
      case "RSA" -> new RSASSAVerifier(jwk.toRSAKey());
      case "EC" -> new ECDSAVerifier(jwk.toECKey());
      case "OKP" -> new Ed25519Verifier(jwk.toOctetKeyPair());
      default -> throw new JOSEException("not a public key");
    };
  }
}
