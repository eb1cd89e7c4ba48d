// Left to itself, Swagger UI would send this service's address to a validator on the internet.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#reference", deepLinking: true, validatorUrl: null });
