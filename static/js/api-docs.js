const domNode = document.getElementById("api-docs");
// Without a validator, Swagger UI sends the schema's address to no other host.
SwaggerUIBundle({ domNode, url: domNode.dataset.schema, deepLinking: true, docExpansion: "none", validatorUrl: null });
