// Bouncy Castle as a correspondent. Each line of standard input is one request, with tabs between
// its words and the message last, in hexadecimal. Each answer is a line too: "ok HEX" or "no WHY".

import java.io.BufferedReader;
import java.io.FileReader;
import java.io.InputStreamReader;
import java.security.KeyPair;
import java.security.KeyPairGenerator;
import java.security.PrivateKey;
import java.security.Security;
import java.security.cert.X509Certificate;
import java.security.interfaces.ECPublicKey;
import java.util.List;
import javax.crypto.spec.SecretKeySpec;
import org.bouncycastle.asn1.ASN1ObjectIdentifier;
import org.bouncycastle.asn1.ASN1Primitive;
import org.bouncycastle.asn1.cms.CMSObjectIdentifiers;
import org.bouncycastle.asn1.cms.ContentInfo;
import org.bouncycastle.asn1.pkcs.PKCSObjectIdentifiers;
import org.bouncycastle.asn1.pkcs.PrivateKeyInfo;
import org.bouncycastle.cert.X509CertificateHolder;
import org.bouncycastle.cert.jcajce.JcaCertStore;
import org.bouncycastle.cert.jcajce.JcaX509CertificateConverter;
import org.bouncycastle.cms.*;
import org.bouncycastle.cms.jcajce.*;
import org.bouncycastle.crypto.engines.SkipjackEngine;
import org.bouncycastle.crypto.params.KeyParameter;
import org.bouncycastle.jce.provider.BouncyCastleProvider;
import org.bouncycastle.openssl.PEMParser;
import org.bouncycastle.openssl.jcajce.JcaPEMKeyConverter;
import org.bouncycastle.operator.DigestCalculatorProvider;
import org.bouncycastle.operator.OutputAEADEncryptor;
import org.bouncycastle.operator.OutputEncryptor;
import org.bouncycastle.operator.jcajce.JcaDigestCalculatorProviderBuilder;
import org.bouncycastle.util.encoders.Hex;

public class BouncyCastle {
    static final String BC = "BC";

    public static void main(String[] arguments) throws Exception {
        Security.insertProviderAt(new BouncyCastleProvider(), 1);
        BufferedReader requests = new BufferedReader(new InputStreamReader(System.in));
        for (String line; (line = requests.readLine()) != null; ) {
            String[] words = line.split("\t", -1);
            try {
                System.out.println("ok " + Hex.toHexString(answer(words, Hex.decode(words[words.length - 1]))));
            } catch (Exception error) {
                System.out.println(("no " + error + ": " + error.getCause()).replace('\n', ' '));
            }
        }
    }

    static byte[] answer(String[] words, byte[] data) throws Exception {
        CMSTypedData content = new CMSProcessableByteArray(data);
        return switch (words[0]) {
            case "open" -> open(ContentInfo.getInstance(data), words[1]);
            case "envelope", "auth-envelope" -> envelope(words[0], algorithm(words[1]), recipient(words[2]), content);
            case "mac" -> mac(recipient(words[1]), content);
            case "sign" -> sign(words[1], words[2], words[3], content);
            case "compress" -> new CMSCompressedDataGenerator().generate(content, new ZlibCompressor()).getEncoded();
            case "skipjack" -> skipjack(Hex.decode(words[1]), data);
            default -> throw new IllegalArgumentException(words[0]);
        };
    }

    /** Checks and removes every layer. `who` is a fixture, "password" or "secret". */
    static byte[] open(ContentInfo info, String who) throws Exception {
        ASN1ObjectIdentifier type = info.getContentType();
        if (type.equals(CMSObjectIdentifiers.signedData)) {
            return verify(new CMSSignedData(info), who);
        }
        if (type.equals(CMSObjectIdentifiers.digestedData)) {
            CMSDigestedData digested = new CMSDigestedData(info);
            require(digested.verify(digests()), "digest");
            return (byte[]) digested.getDigestedContent().getContent();
        }
        if (type.equals(CMSObjectIdentifiers.authenticatedData)) {
            CMSAuthenticatedData message = new CMSAuthenticatedData(info, digests());
            RecipientInformation entry = entry(message.getRecipientInfos(), who);
            byte[] content = entry.getContent(macRecipient(who));
            require(java.util.Arrays.equals(message.getMac(), entry.getMac()), "MAC");
            require(java.util.Arrays.equals(message.getContentDigest(), entry.getContentDigest()), "digest");
            return content;
        }
        boolean authenticated = type.equals(CMSObjectIdentifiers.authEnvelopedData);
        RecipientInformation entry = entry(authenticated
            ? new CMSAuthEnvelopedData(info).getRecipientInfos()
            : new CMSEnvelopedData(info).getRecipientInfos(), who);
        return entry.getContent(envelopeRecipient(who, authenticated));
    }

    static byte[] verify(CMSSignedData signed, String who) throws Exception {
        require(signed.getSignerInfos().size() > 0, "signers");
        require(signed.verifySignatures(id -> {
            @SuppressWarnings("unchecked")
            var found = (X509CertificateHolder) signed.getCertificates().getMatches(id).iterator().next();
            try {
                return new JcaSimpleSignerInfoVerifierBuilder().setProvider(BC).build(found);
            } catch (java.security.cert.CertificateException error) {
                throw new IllegalStateException(error);
            }
        }), "signature");
        ASN1ObjectIdentifier inner = signed.getSignedContent().getContentType();
        Object content = signed.getSignedContent().getContent();
        if (inner.equals(CMSObjectIdentifiers.data)) {
            return (byte[]) content;
        }
        // By the PKCS #7 rule the content is a structure, and by that of CMS its encoding.
        return open(new ContentInfo(inner, content instanceof byte[] der
            ? ASN1Primitive.fromByteArray(der) : (org.bouncycastle.asn1.ASN1Encodable) content), who);
    }

    static RecipientInformation entry(RecipientInformationStore entries, String who) throws Exception {
        return entries.get(switch (who) {
            case "password" -> new PasswordRecipientId();
            case "secret" -> new KEKRecipientId(SECRET_ID);
            case "rsa" -> new JceKeyTransRecipientId(certificate(who));
            default -> new JceKeyAgreeRecipientId(certificate(who));
        });
    }

    static Recipient envelopeRecipient(String who, boolean authenticated) throws Exception {
        return switch (who) {
            case "password" -> new JcePasswordEnvelopedRecipient(PASSWORD);
            case "secret" -> new JceKEKEnvelopedRecipient(SECRET);
            case "rsa" -> authenticated
                ? new JceKeyTransAuthEnvelopedRecipient(key(who)) : new JceKeyTransEnvelopedRecipient(key(who));
            default -> new JceKeyAgreeEnvelopedRecipient(key(who));
        };
    }

    static Recipient macRecipient(String who) throws Exception {
        return switch (who) {
            case "password" -> new JcePasswordAuthenticatedRecipient(PASSWORD);
            case "secret" -> new JceKEKAuthenticatedRecipient(SECRET);
            case "rsa" -> new JceKeyTransAuthenticatedRecipient(key(who));
            default -> new JceKeyAgreeAuthenticatedRecipient(key(who));
        };
    }

    static final char[] PASSWORD = "open sesame".toCharArray();
    static final byte[] SECRET_ID = Hex.decode("c0ffee");
    static final SecretKeySpec SECRET = new SecretKeySpec(Hex.decode("5a".repeat(32)), "AES");

    static RecipientInfoGenerator recipient(String who) throws Exception {
        return switch (who) {
            case "password" -> new JcePasswordRecipientInfoGenerator(CMSAlgorithm.AES256_CBC, PASSWORD)
                .setSaltAndIterationCount(new byte[20], 1024);
            case "secret" -> new JceKEKRecipientInfoGenerator(SECRET_ID, SECRET);
            case "rsa" -> new JceKeyTransRecipientInfoGenerator(certificate(who));
            default -> {
                KeyPairGenerator curve = KeyPairGenerator.getInstance("EC");
                curve.initialize(((ECPublicKey) certificate(who).getPublicKey()).getParams());
                KeyPair ephemeral = curve.generateKeyPair();
                yield new JceKeyAgreeRecipientInfoGenerator(CMSAlgorithm.ECDH_SHA384KDF,
                    ephemeral.getPrivate(), ephemeral.getPublic(), CMSAlgorithm.AES192_WRAP)
                    .addRecipient(certificate(who));
            }
        };
    }

    static byte[] envelope(String type, ASN1ObjectIdentifier cipher, RecipientInfoGenerator to, CMSTypedData content)
            throws Exception {
        OutputEncryptor encryptor = new JceCMSContentEncryptorBuilder(cipher).build();
        if (type.equals("envelope")) {
            CMSEnvelopedDataGenerator generator = new CMSEnvelopedDataGenerator();
            generator.addRecipientInfoGenerator(to);
            return generator.generate(content, encryptor).getEncoded();
        }
        CMSAuthEnvelopedDataGenerator generator = new CMSAuthEnvelopedDataGenerator();
        generator.addRecipientInfoGenerator(to);
        return generator.generate(content, (OutputAEADEncryptor) encryptor).toASN1Structure().getEncoded();
    }

    static byte[] mac(RecipientInfoGenerator to, CMSTypedData content) throws Exception {
        CMSAuthenticatedDataGenerator generator = new CMSAuthenticatedDataGenerator();
        generator.addRecipientInfoGenerator(to);
        var hmac = new JceCMSMacCalculatorBuilder(PKCSObjectIdentifiers.id_hmacWithSHA256).build();
        var sha256 = digests().get(new org.bouncycastle.asn1.x509.AlgorithmIdentifier(CMSAlgorithm.SHA256));
        return generator.generate(content, hmac, sha256).getEncoded();
    }

    /** Signs, and has `notary` countersign. */
    static byte[] sign(String algorithm, String who, String notary, CMSTypedData content) throws Exception {
        CMSSignedDataGenerator generator = generator(algorithm, who);
        generator.addCertificates(new JcaCertStore(List.of(certificate(who), certificate(notary))));
        CMSSignedData signed = generator.generate(content, true);
        SignerInformation signer = signed.getSignerInfos().iterator().next();
        var countersigners = generator("SHA256withRSA", notary).generateCounterSigners(signer);
        signer = SignerInformation.addCounterSigners(signer, countersigners);
        return CMSSignedData.replaceSigners(signed, new SignerInformationStore(signer)).getEncoded();
    }

    static CMSSignedDataGenerator generator(String algorithm, String who) throws Exception {
        CMSSignedDataGenerator generator = new CMSSignedDataGenerator();
        generator.addSignerInfoGenerator(new JcaSimpleSignerInfoGeneratorBuilder().build(algorithm, key(who), certificate(who)));
        return generator;
    }

    /** One block, in the byte order of the specification. */
    static byte[] skipjack(byte[] key, byte[] block) {
        SkipjackEngine engine = new SkipjackEngine();
        engine.init(true, new KeyParameter(key));
        engine.processBlock(block, 0, block, 0);
        return block;
    }

    static ASN1ObjectIdentifier algorithm(String name) throws Exception {
        return (ASN1ObjectIdentifier) CMSAlgorithm.class.getField(name).get(null);
    }

    static DigestCalculatorProvider digests() throws Exception {
        return new JcaDigestCalculatorProviderBuilder().build();
    }

    static X509Certificate certificate(String who) throws Exception {
        return new JcaX509CertificateConverter().getCertificate((X509CertificateHolder) fixture(who + ".crt"));
    }

    static PrivateKey key(String who) throws Exception {
        return new JcaPEMKeyConverter().getPrivateKey((PrivateKeyInfo) fixture(who + ".key"));
    }

    static Object fixture(String name) throws Exception {
        try (PEMParser parser = new PEMParser(new FileReader(name))) {
            return parser.readObject();
        }
    }

    static void require(boolean condition, String what) {
        if (!condition) {
            throw new IllegalStateException("bad " + what);
        }
    }
}
