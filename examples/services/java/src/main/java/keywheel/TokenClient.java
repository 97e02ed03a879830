package keywheel;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.nimbusds.jose.util.JSONObjectUtils;
import java.io.IOException;
import java.io.InputStream;
import java.lang.System.Logger;
import java.net.HttpURLConnection;
import java.net.URI;
import java.net.URLEncoder;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.GeneralSecurityException;
import java.security.KeyStore;
import java.security.cert.CertificateFactory;
import java.text.ParseException;
import java.time.Duration;
import java.time.Instant;
import java.util.Map;
import javax.net.ssl.HttpsURLConnection;
import javax.net.ssl.SSLContext;
import javax.net.ssl.TrustManagerFactory;

/**
 * Gets tokens from a Keywheel issuer with the pod's ServiceAccount, and caches them. Make one for
 * each scope. Threads may share it.
 */
public final class TokenClient {
  private static final Logger LOG = System.getLogger(TokenClient.class.getName());
  private static final String JWT_BEARER = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
  private static final double RENEW_AFTER = 0.8; // of a token's life
  private static final Duration RETRY_AFTER = Duration.ofSeconds(1);
  private static final int TIMEOUT_MILLIS = 10_000;

  private final URI endpoint;
  private final String form;
  private final Path accountTokenFile;
  private final Path caFile;
  private String token;
  private Instant expiresAt = Instant.MIN;
  private Instant renewAt = Instant.MIN;
  private boolean isRenewing;
  private Exception failure;

  /**
   * An empty scope asks for all of the client's. If {@code caFile} is null, the JVM's CAs count.
   */
  public TokenClient(
      String issuer, String clientId, Path accountTokenFile, String scope, Path caFile) {
    this.endpoint = URI.create(issuer + "/token");
    this.form =
        "grant_type=client_credentials"
            + field("client_id", clientId)
            + field("scope", scope)
            + field("client_assertion_type", JWT_BEARER);
    this.accountTokenFile = accountTokenFile;
    this.caFile = caFile;
  }

  /** Returns a token that has not expired. Call it for every request. */
  public synchronized String token() throws IOException, InterruptedException {
    Instant now = Instant.now();
    if (!isRenewing && !now.isBefore(renewAt)) {
      var renewal = new Thread(this::renew, "token renewal");
      renewal.setDaemon(true);
      renewal.start();
      isRenewing = true;
    }
    if (now.isBefore(expiresAt)) {
      return token;
    }
    // Only a caller with no valid token waits for the issuer.
    while (isRenewing) {
      wait();
    }
    if (failure != null) {
      throw new IOException("cannot get a token from " + endpoint + ": " + failure, failure);
    }
    return token;
  }

  /** Drops a token that a service answered with 401, as it will once the token's key is revoked. */
  public synchronized void discard(String refused) {
    if (refused.equals(token) && !expiresAt.equals(Instant.MIN)) {
      expiresAt = renewAt = Instant.MIN;
    }
  }

  private void renew() {
    Instant askedAt = Instant.now();
    try {
      Map<String, Object> reply = JSONObjectUtils.parse(fetch());
      if (!(reply.get("access_token") instanceof String value)
          || !(reply.get("expires_in") instanceof Long expiresIn)) {
        throw new IOException("its reply holds no token");
      }
      long life = (expiresIn - 1) * 1000; // exp is rounded down to a whole second
      synchronized (this) {
        token = value;
        expiresAt = askedAt.plusMillis(life);
        endRenewal(null, askedAt.plusMillis((long) (life * RENEW_AFTER)));
      }
    } catch (IOException | GeneralSecurityException | ParseException | RuntimeException error) {
      LOG.log(Logger.Level.WARNING, "cannot get a token from " + endpoint + ": " + error);
      endRenewal(error, Instant.now().plus(RETRY_AFTER));
    }
  }

  private synchronized void endRenewal(Exception error, Instant next) {
    failure = error;
    renewAt = next;
    isRenewing = false;
    notifyAll();
  }

  private String fetch() throws IOException, GeneralSecurityException {
    // Read each time, since the kubelet replaces it.
    String assertion = field("client_assertion", Files.readString(accountTokenFile).strip());
    var connection = (HttpURLConnection) endpoint.toURL().openConnection();
    if (caFile != null && connection instanceof HttpsURLConnection https) {
      https.setSSLSocketFactory(trustingCaFile().getSocketFactory());
    }
    // A redirect would hand the ServiceAccount's token to another server.
    connection.setInstanceFollowRedirects(false);
    connection.setConnectTimeout(TIMEOUT_MILLIS);
    connection.setReadTimeout(TIMEOUT_MILLIS);
    connection.setDoOutput(true);
    try {
      connection.getOutputStream().write((form + assertion).getBytes(UTF_8));
      int status = connection.getResponseCode();
      InputStream stream = status < 400 ? connection.getInputStream() : connection.getErrorStream();
      String body = stream == null ? "" : new String(stream.readAllBytes(), UTF_8);
      if (status != 200) {
        throw new IOException("it answered %d %.200s".formatted(status, body));
      }
      return body;
    } finally {
      connection.disconnect();
    }
  }

  private SSLContext trustingCaFile() throws IOException, GeneralSecurityException {
    var authorities = KeyStore.getInstance(KeyStore.getDefaultType());
    authorities.load(null, null);
    try (var pem = Files.newInputStream(caFile)) {
      for (var certificate : CertificateFactory.getInstance("X.509").generateCertificates(pem)) {
        authorities.setCertificateEntry("ca-" + authorities.size(), certificate);
      }
    }
    var trust = TrustManagerFactory.getInstance(TrustManagerFactory.getDefaultAlgorithm());
    trust.init(authorities);
    var context = SSLContext.getInstance("TLS");
    context.init(null, trust.getTrustManagers(), null);
    return context;
  }

  private static String field(String name, String value) {
    return "&" + name + "=" + URLEncoder.encode(value, UTF_8);
  }
}
