// Runs oidc-provider on loopback. Arguments: its port, and its clients as JSON. Any name and password sign in.
import Provider from "oidc-provider";

const [port, clients] = process.argv.slice(2);
const provider = new Provider(`http://localhost:${port}`, {
  clients: JSON.parse(clients),
  pkce: { required: () => true },
  claims: { openid: ["sub"], profile: ["name", "orcid"] },
  conformIdTokenClaims: false,
  findAccount: (context, sub) => ({
    accountId: sub,
    claims: () => ({ sub, name: "Test Person", orcid: `https://orcid.org/${sub}` }),
  }),
});
// Its pages would fetch a font from another site.
provider.use(async (context, next) => {
  await next();
  if (typeof context.body === "string") context.body = context.body.replace(/@import url\(.*?\);/g, "");
});
provider.listen(Number(port), "127.0.0.1");
